# Writes groups.json. From this folder, with nlme and jsonlite:
#   inputs=$(mktemp -d); python make_inputs.py "$inputs"; Rscript groups.R "$inputs"
library(nlme)
data <- read.csv(file.path(commandArgs(trailingOnly = TRUE)[1], "panel.csv"))
out <- list(version = paste0(R.version.string, ", nlme ", packageVersion("nlme")))

correlations <- list(
  none = function() NULL,
  corAR1 = function() corAR1(0.3, form = ~ t | g),
  corCAR1 = function() corCAR1(0.3, form = ~ u | g),
  corARMA = function() corARMA(c(0.5, -0.1), form = ~ t | g, p = 1, q = 1),
  corExp = function() corExp(c(3, 0.3), form = ~ u | g, nugget = TRUE)
)
tight <- lmeControl(maxIter = 500, msMaxIter = 500, niterEM = 100)
fitters <- list(
  gls = function(...) gls(y ~ t, data, ...),
  gls_ml = function(...) gls(y ~ t, data, ..., method = "ML"),
  lme = function(...) lme(y ~ t, data, list(g = pdDiag(~t)), ..., control = tight),
  lme_ml = function(...) lme(y ~ t, data, ~ 1 | g, ..., control = tight, method = "ML"),
  gnls = function(...) {
    # gnls fails at a tolerance that it cannot reach, so the tightest that works is used.
    for (tolerance in 10^(-4:-1)) {
      control <- gnlsControl(nlsTol = tolerance, tolerance = 1e-8, maxIter = 500)
      start <- c(a = 5, b = 0.04)
      fit <- try(gnls(y ~ a * exp(b * t), data, start = start, ..., control = control), TRUE)
      if (!inherits(fit, "try-error")) return(fit)
    }
  }
)
# gnls of nlme 3.1.162 crashes on corExp with a nugget. ML by gls on the linearised mean, repeated,
# has the same solution.
linearised <- function(correlation, weights) {
  p <- c(5, 0.04)
  for (round in 1:25) {
    data$da <- exp(p[2] * data$t)
    data$db <- p[1] * data$t * data$da
    data$z <- data$y + p[2] * data$db
    fit <- gls(z ~ 0 + da + db, data, correlation, method = "ML")
    p <- coef(fit)
  }
  fit
}

for (fitter in names(fitters)) for (name in names(correlations)) for (weighted in c(FALSE, TRUE)) {
  # With a nugget, varFixed scales the whole noise, and kriging_sm only its white part.
  if (weighted && name == "corExp") next
  crashes <- fitter == "gnls" && name == "corExp"
  run <- if (crashes) linearised else fitters[[fitter]]
  fit <- run(correlation = correlations[[name]](), weights = if (weighted) varFixed(~v))
  mixed <- inherits(fit, "lme")
  out$fits[[paste(fitter, name, if (weighted) "varFixed" else "equal")]] <- list(
    params = unname(if (mixed) fixef(fit) else coef(fit)),
    bse = unname(sqrt(diag(vcov(fit)))),
    llf = as.numeric(logLik(fit)),
    variance = fit$sigma^2 * if (inherits(fit, "gnls")) 1 - 2 / nrow(data) else 1,
    correlation = I(c(numeric(), if (name != "none") unname(coef(fit$modelStruct$corStruct, FALSE)))),
    amplitudes = I(c(numeric(), if (mixed) unname(diag(as.matrix(fit$modelStruct$reStruct$g))) * fit$sigma^2)),
    effects = I(c(numeric(), if (mixed) unname(unlist(ranef(fit)))))
  )
}
writeLines(jsonlite::toJSON(out, digits = 10, auto_unbox = TRUE), "groups.json")
