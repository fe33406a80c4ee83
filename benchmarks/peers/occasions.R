# CPU seconds of each study's fit, without standard errors: Rscript occasions.R DATA.csv KIND TRIALS.
arguments <- commandArgs(TRUE)
kind <- arguments[2]
trials <- as.integer(arguments[3])
d <- transform(
  read.csv(arguments[1]),
  cell = factor(paste(subject, method)), occasion = factor(paste(subject, visit)),
  subject = factor(subject), method = factor(method)
)
model <- y ~ method + (1 | subject) + (1 | cell) + (1 | occasion)
family <- switch(kind,
  Gaussian = gaussian(), `log link` = gaussian("log"), Gamma = Gamma("log"), beta = glmmTMB::beta_family(),
  Poisson = , `zero-inflated` = poisson(), `negative binomial` = glmmTMB::nbinom2(), binomial()
)
if (trials > 1) model <- update(model, cbind(y, trials - y) ~ .)

loglik <- function(study) {
  study <- droplevels(study)
  if (kind == "ordinal") {
    return(ordinal::clmm(model, transform(study, y = factor(y)), Hess = FALSE)$logLik)
  }
  # Under the log link its own start takes logarithms of readings below zero.
  start <- if (kind == "log link") list(beta = c(log(mean(study$y)), 0))
  zeros <- if (kind == "zero-inflated") ~1 else ~0
  -glmmTMB::glmmTMB(model, study, family, zeros, REML = kind == "Gaussian", start = start, se = FALSE)$fit$objective
}

studies <- split(d, d$study)
invisible(suppressWarnings(loglik(studies[[1]]))) # loads the package
found <- vapply(studies, function(study) {
  times <- replicate(3, sum(system.time(suppressWarnings(loglik(study)))[c("user.self", "sys.self")]))
  c(median(times), suppressWarnings(loglik(study)))
}, numeric(2))
cat(jsonlite::toJSON(list(seconds = found[1, ], loglik = found[2, ]), digits = 8), "\n")
