# Writes variance.json. From this folder, with nlme and jsonlite:
#   inputs=$(mktemp -d); python make_inputs.py "$inputs"; Rscript variance.R "$inputs"
library(nlme)
data <- read.csv(file.path(commandArgs(trailingOnly = TRUE)[1], "panel.csv"))
data$kind <- factor(data$g %% 3)
out <- list(version = paste0(R.version.string, ", nlme ", packageVersion("nlme")))

functions <- list(
  varIdent = function() varIdent(form = ~ 1 | kind),
  varExp = function() varExp(form = ~t),
  varPower = function() varPower(form = ~v),
  varComb = function() varComb(varFixed(~v), varExp(form = ~t))
)
correlations <- list(none = function() NULL, corAR1 = function() corAR1(0.3, form = ~ t | g))
tight <- lmeControl(maxIter = 500, msMaxIter = 500, niterEM = 100)
fitters <- list(
  gls = function(...) gls(y ~ t, data, ...),
  lme = function(...) lme(y ~ t, data, ~ 1 | g, ..., control = tight),
  lme_full = function(...) lme(y ~ t, data, ~ t | g, ..., control = tight)
)

for (fitter in names(fitters)) for (name in names(correlations))
for (shape in names(functions)) for (method in c("REML", "ML")) {
  if (fitter == "lme_full" && (name != "none" || method == "ML")) next
  fit <- fitters[[fitter]](
    correlation = correlations[[name]](), weights = functions[[shape]](), method = method
  )
  deviations <- fit$sigma / varWeights(fit$modelStruct$varStruct)
  out$fits[[paste(fitter, name, shape, method)]] <- list(
    params = unname(if (fitter != "gls") fixef(fit) else coef(fit)),
    llf = as.numeric(logLik(fit)),
    aic = AIC(fit),
    # nlme's coefficients are for the standard deviation, and ours for the variance.
    coefficients = I(2 * unname(coef(fit$modelStruct$varStruct))),
    log_variance = mean(2 * log(deviations))
  )
}
writeLines(jsonlite::toJSON(out, digits = 10, auto_unbox = TRUE), "variance.json")
