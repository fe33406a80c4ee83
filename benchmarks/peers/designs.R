# Seconds for each fit by R's packages: Rscript designs.R DATA.csv MODEL RESAMPLES.
# The columns y1, y2 and so on hold the resamples. Each package skips its standard errors.
suppressPackageStartupMessages(library(lme4))
arguments <- commandArgs(TRUE)
d <- transform(read.csv(arguments[1]), subject = factor(subject), met = factor(method))
model <- arguments[2]
resamples <- d[sprintf("y%d", seq_len(as.integer(arguments[3])))]
quick <- lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")

timed <- function(name, fit, again) {
  seconds <- system.time(first <- fit(d))[["elapsed"]]
  if (length(resamples)) {
    loop <- system.time(suppressWarnings(lapply(resamples, function(y) again(first, y))))
    seconds <- loop[["elapsed"]] / length(resamples)
  }
  sprintf('"%s": {"seconds": %f, "loglik": %.8f}', name, seconds, logLik(first))
}

if (model == "raters") {
  found <- timed("lme4", function(d) lmer(y ~ (1 | subject) + (1 | met), d, control = quick))
} else {
  d$visit <- factor(d$replicate)
  linked <- y ~ met + (1 | subject / met) + (1 | subject:visit)
  own <- model == "residual"
  by_tmb <- function(d, start = NULL) {
    glmmTMB::glmmTMB(linked, d, dispformula = if (own) ~met else ~1, REML = TRUE, se = FALSE, start = start)
  }
  by_nlme <- function(d) {
    blocks <- nlme::pdBlocked(lapply(c(~1, ~ met - 1, ~ visit - 1), nlme::pdIdent))
    nlme::lme(
      y ~ met, d, list(subject = blocks), weights = if (own) nlme::varIdent(form = ~ 1 | met),
      control = nlme::lmeControl(apVar = FALSE, returnObject = TRUE)
    )
  }
  with_y <- function(y) replace(d, "y", y)
  found <- c(
    timed("glmmTMB", by_tmb, function(fit, y) by_tmb(with_y(y), list(theta = getME(fit, "theta")))),
    timed("nlme", by_nlme, function(fit, y) by_nlme(with_y(y))),
    if (!own) timed("lme4", function(d) lmer(linked, d, control = quick), function(fit, y) refit(fit, y))
  )
}
cat("{", paste(found, collapse = ", "), "}\n")
