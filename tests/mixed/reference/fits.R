# Laplace fits by glmmTMB and clmm of the designs in ../designs.py. record.py runs this script.
# Usage: Rscript fits.R DESIGNS.csv FITS.csv
paths <- commandArgs(TRUE)
all <- read.csv(paths[1])

formula_of <- function(d, response) {
  has <- function(keyword) keyword %in% strsplit(d$keywords[1], " ")[[1]]
  fixed <- if (has("raters")) "1" else if (has("time")) "method * month" else "method"
  groups <- c(
    "cell", if (has("occasion") || has("time")) "occasion", if (has("random")) "day",
    if (has("raters")) "method", if (has("cluster")) c("centre", "team")
  )
  subject <- if (has("time")) "(1 + month | subject)" else "(1 | subject)"
  reformulate(c(fixed, if (has("covariates")) "x", subject, sprintf("(1 | %s)", groups)), response)
}

# As agreeglmm names them.
variances <- function(v) {
  names <- c(
    subject = "subject", cell = "interaction", occasion = "occasion", day = "day", method = "rater",
    centre = "cluster", team = "cluster_interaction"
  )
  slopes <- if (nrow(v$subject) > 1) {
    c(`cov_subject[intercept, month]` = v$subject[1, 2], `var_subject[month]` = v$subject[2, 2])
  }
  c(setNames(vapply(v, `[`, 0, 1), paste0("var_", names[names(v)])), slopes)
}

coefficients <- function(beta) {
  setNames(beta, sub("method(.)", "rater[\\1]", sub("(Intercept)", "intercept", names(beta), fixed = TRUE)))
}

by_clmm <- function(d) {
  d$y <- factor(d$y)
  # By default its modes are so rough that a log-likelihood can be off by 0.02.
  control <- ordinal::clmm.control(gradTol = 1e-9, maxIter = 200, checkRanef = "message")
  fit <- ordinal::clmm(formula_of(d, "y"), d, link = d$link[1], Hess = FALSE, control = control)
  cuts <- setNames(fit$alpha, sprintf("threshold[%s]", names(fit$alpha)))
  c(loglik = fit$logLik, cuts, if (length(fit$beta)) coefficients(fit$beta), variances(ordinal::VarCorr(fit)))
}

by_glmmtmb <- function(d) {
  name <- d$family[1]
  family <- switch(name,
    gaussian = gaussian, gamma = Gamma, poisson = poisson, negative_binomial = glmmTMB::nbinom2,
    binomial = binomial, beta = glmmTMB::beta_family
  )(link = d$link[1])
  inflated <- grepl("zero_inflated", d$keywords[1])
  formula <- formula_of(d, if (name == "binomial") quote(cbind(y, trials - y)) else "y")
  control <- glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 1000, eval.max = 1000))
  from <- function(start) {
    glmmTMB::glmmTMB(formula, d, family, if (inflated) ~1 else ~0, start = start, se = FALSE, control = control)
  }
  # Its own start has every mean at zero on the scale of the link, from which it can lose its way.
  x <- model.matrix(lme4::nobars(formula), d)
  level <- family$linkfun(mean(d$y / d$trials))
  start <- c(list(beta = c(level, rep(0, ncol(x) - 1))), if (inflated) list(betazi = -1.5))
  fit <- from(start)
  for (log_sd in if (inflated) c(-1.5, -2.5)) { # there can be several maxima, and spikes on which it fails
    other <- from(c(start, list(theta = 0 * glmmTMB::getME(fit, "theta") + log_sd)))
    if (other$fit$convergence == 0 && other$fit$objective < fit$fit$objective) fit <- other
  }
  own <- switch(name,
    gaussian = c(var_residual = sigma(fit)^2), gamma = c(dispersion = sigma(fit)^2),
    negative_binomial = , beta = c(dispersion = 1 / sigma(fit))
  )
  c(
    loglik = -fit$fit$objective, coefficients(glmmTMB::fixef(fit)$cond), variances(glmmTMB::VarCorr(fit)$cond),
    own, if (inflated) c(zero_inflation = plogis(glmmTMB::fixef(fit)$zi[[1]]))
  )
}

fit_one <- function(d) {
  d <- transform(
    d, cell = factor(paste(subject, method)), occasion = factor(paste(subject, visit)),
    team = factor(paste(centre, method)), subject = factor(subject), method = factor(method),
    day = factor(day), centre = factor(centre)
  )
  fit <- if (d$family[1] == "ordinal") by_clmm else by_glmmtmb
  found <- tryCatch(suppressWarnings(suppressMessages(fit(d))), error = function(e) c(loglik = NA))
  data.frame(case = d$case[1], name = names(found), value = unname(found))
}

write.csv(do.call(rbind, lapply(split(all, all$case), fit_one)), paths[2], row.names = FALSE)
