# Writes reference.json. From this folder, with nlme and jsonlite:
#   inputs=$(mktemp -d); python make_inputs.py "$inputs"
#   Rscript reference.R "$inputs" ../../../shared/data
library(nlme)
arguments <- commandArgs(trailingOnly = TRUE)
input <- function(name) read.csv(file.path(arguments[1], paste0(name, ".csv")))
shared <- function(name) file.path(arguments[2], name)
series <- function(y) data.frame(t = seq_along(y), y = y)
cs <- function(t, period) cos(2 * pi * t / period)
sn <- function(t, period) sin(2 * pi * t / period)
out <- list(version = paste0(R.version.string, ", nlme ", packageVersion("nlme")))

record <- function(fit, coefficients, vcomp) {
  list(
    params = unname(coefficients), bse = unname(sqrt(diag(vcov(fit)))),
    vcomp = unname(vcomp), llf = as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC(fit)
  )
}
natural <- function(fit) coef(fit$modelStruct$corStruct, unconstrained = FALSE)

mixed <- function(fixed, random, data, method, correlation = NULL) {
  data$g <- 1
  fit <- lme(
    fixed, data, list(g = pdDiag(random)), correlation, method = method,
    control = lmeControl(maxIter = 500, msMaxIter = 500, niterEM = 100)
  )
  variances <- diag(as.matrix(fit$modelStruct$reStruct$g)) * fit$sigma^2
  vcomp <- c(fit$sigma^2, variances)
  if (!is.null(correlation)) {
    rho <- natural(fit)
    vcomp <- c(fit$sigma^2 * (1 - rho^2), variances, rho)
  }
  c(record(fit, fixef(fit), vcomp), list(random_effects = unname(unlist(ranef(fit)))))
}

# nlme's sigma is that of the errors; `share` turns its square into the innovations'.
general <- function(formula, data, correlation, method, share) {
  fit <- gls(formula, data, correlation, method = method)
  p <- natural(fit)
  record(fit, coef(fit), c(p, fit$sigma^2 * share(p)))
}
ar_share <- function(p) 1 - p^2
arma_share <- function(p) (1 - p[1]^2) / (1 + 2 * p[1] * p[2] + p[2]^2)

tourism <- series(read.csv(shared("tourism.csv"), sep = ";")$x)
attacks <- series(log(read.csv(shared("cyberattacks.csv"))$x))
money <- read.csv(shared("money.csv"))
money <- data.frame(t = 1:20, y = money$expenditure, x = money$money)
nile <- input("nile")
elnino <- input("elnino")
gaps <- function(data) data[-c(4, 5, 11, 17), ]

for (method in c("ML", "REML")) {
  found <- list(
    tourism = mixed(
      y ~ cs(t, 76) + sn(t, 38), ~ cs(t, 4) + sn(t, 4) + cs(t, 2) - 1, tourism, method
    ),
    cyberattacks = mixed(
      y ~ cs(t, 24) + sn(t, 24) + sn(t, 18), ~ sn(t, 12) + sn(t, 72 / 7) - 1, attacks, method
    ),
    nonorthogonal = mixed(
      y ~ t, ~ cs(t, 11.3) + sn(t, 9.1) + cs(t, 14) - 1, input("nonorthogonal"), method
    ),
    elnino_lme = mixed(
      y ~ 1, ~ cs(t, 12) + sn(t, 12) + sn(t, 6) - 1, elnino, method, corAR1(form = ~ t | g)
    ),
    nile = general(y ~ t, nile, corAR1(0.3, ~t), method, ar_share),
    nile_gaps = general(y ~ t, gaps(nile), corAR1(0.3, ~t), method, ar_share),
    elnino = general(y ~ cs(t, 12) + sn(t, 12), elnino, corAR1(0.3, ~t), method, ar_share),
    elnino_gaps = general(
      y ~ cs(t, 12) + sn(t, 12), gaps(elnino), corAR1(0.3, ~t), method, ar_share
    ),
    arma = general(y ~ 1, nile, corARMA(c(0.5, -0.1), ~t, 1, 1), method, arma_share),
    arma_gaps = general(y ~ 1, gaps(nile), corARMA(c(0.5, -0.1), ~t, 1, 1), method, arma_share),
    uneven = general(y ~ t, input("uneven"), corCAR1(0.5, ~t), method, function(p) 1)
  )
  found$uneven$vcomp[1] <- -log(found$uneven$vcomp[1])
  out[[method]] <- found
}
out$ML$money <- general(y ~ x, money, corAR1(0.3, ~t), "ML", ar_share)

enso <- read.table(shared("nist/ENSO.dat"), skip = 60, col.names = c("y", "x"))
fit <- gnls(
  y ~ b1 + b2 * cs(x, 12) + b3 * sn(x, 12) + b5 * cs(x, b4) + b6 * sn(x, b4) +
    b8 * cs(x, b7) + b9 * sn(x, b7),
  enso, correlation = corAR1(form = ~x), control = gnlsControl(nlsTol = 0.1),
  start = c(b1 = 10, b2 = 3, b3 = 0.5, b4 = 44, b5 = -1.5, b6 = 0.5, b7 = 26, b8 = -0.1, b9 = 1.5)
)
out$ML$enso <- record(fit, coef(fit), natural(fit))

writeLines(jsonlite::toJSON(out, digits = 12, auto_unbox = TRUE, pretty = TRUE), "reference.json")
