# Laplace fits by glmmTMB of the designs in ../designs.py, which runs this script.
# Usage: Rscript glmmtmb.R DESIGNS.csv FITS.csv
suppressMessages(library(glmmTMB))
paths <- commandArgs(TRUE)
all <- read.csv(paths[1])
key <- paste(all$family, all$seed, all$reml)

fit_one <- function(d) {
  d$method <- factor(d$method)
  link <- d$link[1]
  name <- d$family[1]
  family <- switch(name,
    gamma = Gamma(link), poisson = poisson(link),
    negative_binomial = nbinom2(link), binomial = binomial(link)
  )
  replicated <- anyDuplicated(d[c("subject", "method")]) > 0
  terms <- c(
    "method", if (any(d$x != 0)) "x", "offset(offset)", "(1 | subject)",
    if (replicated) "(1 | subject:method)"
  )
  response <- if (name == "binomial") "cbind(y, trials - y)" else "y"
  start <- NULL
  if (link %in% c("identity", "sqrt", "inverse")) { # zero is no valid predictor
    start <- list(beta = c(family$linkfun(mean(d$y)), rep(0, nlevels(d$method) - 1 + any(d$x != 0))))
  }
  row <- data.frame(
    family = name, seed = d$seed[1], reml = d$reml[1], total = sum(d$y), loglik = NA,
    intercept = NA, se_intercept = NA, var_subject = NA, var_interaction = NA, dispersion = NA
  )
  fit <- try(suppressWarnings(glmmTMB(
    as.formula(paste(response, "~", paste(terms, collapse = " + "))), d, family,
    REML = d$reml[1] == 1, start = start
  )), silent = TRUE)
  if (inherits(fit, "try-error")) return(row)
  variances <- VarCorr(fit)$cond
  row$loglik <- -fit$fit$objective
  row$intercept <- fixef(fit)$cond[[1]]
  row$se_intercept <- suppressWarnings(sqrt(vcov(fit)$cond[1, 1]))
  row$var_subject <- variances$subject[1]
  if (replicated) row$var_interaction <- variances$`subject:method`[1]
  if (name == "gamma") row$dispersion <- sigma(fit)^2
  if (name == "negative_binomial") row$dispersion <- 1 / sigma(fit)
  row
}

write.csv(do.call(rbind, lapply(split(all, factor(key, unique(key))), fit_one)), paths[2], row.names = FALSE)
