# Seconds that lme4 takes: Rscript lme4.R DATA.csv RESAMPLES. With 0 resamples, one fit is timed.
suppressPackageStartupMessages(library(lme4))
arguments <- commandArgs(TRUE)
d <- transform(read.csv(arguments[1]), subject = factor(subject), method = factor(method))
resamples <- as.integer(arguments[2])

model <- y ~ method + (1 | subject) + (1 | subject:method)
time <- system.time(fit <- lmer(model, d))
if (resamples > 0) {
  estimates <- function(refit) c(fixef(refit), getME(refit, "theta"), sigma(refit))
  time <- system.time(suppressWarnings(bootMer(fit, estimates, nsim = resamples, seed = 1)))
}
cat(sprintf('{"seconds": %f, "loglik": %.8f}\n', time[["elapsed"]], logLik(fit)))
