# Seconds for one simulation and refit by glmmTMB: Rscript glmmtmb.R DATA.csv FAMILY REFITS
suppressPackageStartupMessages(library(glmmTMB))
arguments <- commandArgs(TRUE)
d <- transform(read.csv(arguments[1]), subject = factor(subject), method = factor(method))
family <- switch(arguments[2],
  gamma = Gamma("log"), poisson = poisson(), negative_binomial = nbinom2(), binomial = binomial()
)
refits <- as.integer(arguments[3])

model <- y ~ method + (1 | subject) + (1 | subject:method)
fit <- glmmTMB(model, d, family)
# A bootstrap needs no standard errors, so the peer is spared them.
time <- system.time(for (y in simulate(fit, refits, seed = 1)) {
  d$y <- if (is.matrix(y)) y[, 1] else y
  suppressWarnings(glmmTMB(model, d, family, se = FALSE))
})
cpu <- time[["user.self"]] + time[["sys.self"]]
cat(sprintf('{"seconds": %f, "loglik": %.8f}\n', cpu / refits, logLik(fit)))
