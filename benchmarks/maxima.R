# Rscript maxima.R SERIES.csv ESTIMATES.csv: arima's coefficients about a line, at each order.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
orders <- expand.grid(p = 0:3, q = 0:2)[-1, ]
one <- function(rows, p, q, method) {
  found <- tryCatch(
    coef(suppressWarnings(arima(rows$y, c(p, 0, q), xreg = seq_along(rows$y), method = method))),
    error = function(e) rep(NA, p + q)
  )
  text <- paste(sprintf("%.17g", as.numeric(found[seq_len(p + q)])), collapse = " ")
  data.frame(id = rows$id[1], p, q, coefficients = text)
}
each <- function(rows) {
  fits <- lapply(c("CSS-ML", "ML"), function(method) Map(one, list(rows), orders$p, orders$q, method))
  do.call(rbind, unlist(fits, recursive = FALSE))
}
write.csv(do.call(rbind, lapply(split(data, data$id), each)), arguments[2], row.names = FALSE)
