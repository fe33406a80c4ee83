# Seconds that nlme takes to fit the measurement-error model with a shift calibration.
# Usage: Rscript measurement_error_nlme.R DATA.csv constant|power. The reference method is A.
suppressPackageStartupMessages(library(nlme))
arguments <- commandArgs(TRUE)
d <- transform(read.csv(arguments[1]), subject = factor(subject), rater = factor(method))
d$magnitude <- with(d[d$rater == "A", ], as.vector(tapply(y, subject, mean)))[d$subject]

weights <- varIdent(form = ~ 1 | rater)
if (arguments[2] == "power") weights <- varComb(weights, varPower(form = ~ magnitude | rater))
control <- lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, apVar = FALSE)
time <- system.time(
  fit <- lme(y ~ rater, d, ~ 1 | subject / rater, weights = weights, method = "ML", control = control)
)
cat(sprintf('{"seconds": %f, "loglik": %.8f}\n', time[["elapsed"]], logLik(fit)))
