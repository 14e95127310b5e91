# Rscript competition.R METHOD SERIES.csv FORECASTS.csv; prints the processor seconds taken.
suppressMessages(library(forecast))
arguments <- commandArgs(trailingOnly = TRUE)
methods <- list(
  ets = function(y, h) forecast(ets(y), h = h, level = c(80, 95)),
  thetaf = function(y, h) thetaf(y, h = h, level = c(80, 95)),
  auto.arima = function(y, h) forecast(auto.arima(y), h = h, level = c(80, 95))
)
method <- methods[[arguments[1]]]
data <- read.csv(arguments[2])
one <- function(rows) {
  h <- rows$horizon[1]
  found <- tryCatch(
    {
      f <- suppressWarnings(method(ts(rows$y, frequency = rows$period[1]), h))
      cbind(as.numeric(f$mean), matrix(f$lower, h), matrix(f$upper, h))
    },
    error = function(e) matrix(NA, h, 5)
  )
  colnames(found) <- c("mean", "lower80", "lower95", "upper80", "upper95")
  data.frame(id = rows$id[1], found)
}
spent <- system.time(forecasts <- lapply(split(data, data$id), one))
write.csv(do.call(rbind, forecasts), arguments[3], row.names = FALSE)
cat(spent[["user.self"]] + spent[["sys.self"]])
