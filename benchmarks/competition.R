# Rscript competition.R METHOD SERIES.csv FORECASTS.csv; prints the processor seconds taken.
suppressMessages(library(forecast))
arguments <- commandArgs(trailingOnly = TRUE)
methods <- list(
  ets = function(y, h) forecast(ets(y), h = h, level = 95),
  thetaf = function(y, h) thetaf(y, h = h, level = 95),
  auto.arima = function(y, h) forecast(auto.arima(y), h = h, level = 95)
)
method <- methods[[arguments[1]]]
data <- read.csv(arguments[2])
one <- function(rows) {
  h <- rows$horizon[1]
  found <- tryCatch(
    {
      f <- suppressWarnings(method(ts(rows$y, frequency = rows$period[1]), h))
      cbind(as.numeric(f$mean), as.numeric(f$lower), as.numeric(f$upper))
    },
    error = function(e) matrix(NA, h, 3)
  )
  data.frame(id = rows$id[1], mean = found[, 1], lower = found[, 2], upper = found[, 3])
}
spent <- system.time(forecasts <- lapply(split(data, data$id), one))
write.csv(do.call(rbind, forecasts), arguments[3], row.names = FALSE)
cat(spent[["user.self"]] + spent[["sys.self"]])
