# The measurement-error model with a shift calibration, as a linear mixed model in nlme.
# Usage: Rscript nlme.R DATA.csv REFERENCE constant|power|exponential. Prints one line of JSON.
suppressMessages(library(nlme))
args <- commandArgs(trailingOnly = TRUE)
d <- read.csv(args[1])
d$rater <- relevel(factor(d$method), args[2])
own <- d[d$method == args[2], ]
d$magnitude <- as.vector(tapply(own$y, own$subject, mean)[as.character(d$subject)])
levels <- varIdent(form = ~ 1 | rater)
weights <- switch(args[3],
  constant = levels,
  power = varComb(levels, varPower(form = ~ magnitude | rater)),
  exponential = varComb(levels, varExp(form = ~ magnitude | rater))
)
control <- lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000)
fit <- lme(y ~ rater, random = ~ 1 | subject / rater, weights = weights, data = d,
           method = "ML", control = control)
variances <- sapply(as.matrix(fit$modelStruct$reStruct), c) * fit$sigma^2
cat(jsonlite::toJSON(auto_unbox = TRUE, digits = 10, list(
  loglik = as.numeric(logLik(fit)),
  mean = unname(fixef(fit)[1]),
  beta0 = unname(fixef(fit)[2]),
  var_subject = unname(variances["subject"]),
  var_interaction = unname(variances["rater"]),
  fitted = unname(head(fitted(fit), 40))
)), "\n")
