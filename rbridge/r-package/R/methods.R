# R's generics, for fits and for what is computed from them.

print.agreeglmm <- function(x, ...) {
  writeLines(attr(x, "text"))
  invisible(x)
}

summary.agreeglmm <- function(object, ...) {
  no_more(...)
  object
}

as.data.frame.agreeglmm <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$table, row.names = row.names, optional = optional)
}

summary.agreeglmm_fit <- function(object, interval = "auto", confidence = 0.95, sides = 2,
                                  n_boot = 1000, seed = NULL, n_jobs = 1, progress = "auto", ...) {
  no_more(...)
  arguments <- given()
  names(arguments)[1] <- "fit"
  result <- of_fit("parameters", arguments)
  if (!is.null(object[["verdict"]])) {
    attr(result, "text") <- paste(attr(object, "text"), attr(result, "text"), sep = "\n\n")
  }
  result
}

as.data.frame.agreeglmm_fit <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame.agreeglmm(if (is.null(x[["table"]])) summary(x) else x, row.names, optional)
}

coef.agreeglmm_fit <- function(object, ...) object$coefficients

confint.agreeglmm_fit <- function(object, parm, level = 0.95, ...) {
  confint(summary(object, confidence = level, ...), parm)
}

coef.agreeglmm_result <- function(object, ...) {
  stats::setNames(object$table$estimate, row_labels(object$table))
}

confint.agreeglmm_result <- function(object, parm, level = object$confidence, ...) {
  no_more(...)
  if (!isTRUE(all.equal(level, object$confidence))) {
    fail("This result has ", 100 * object$confidence, "% intervals. For others, compute it again ",
         "with confidence = ", level[1], ".")
  }
  tails <- 100 * (1 + c(-1, 1) * level) / 2
  heads <- paste(format(tails, trim = TRUE, scientific = FALSE, digits = 3), "%")
  if (object$sides == 1) heads <- c("lower", "upper")
  labels <- row_labels(object$table)
  bounds <- matrix(c(object$table$lower, object$table$upper), ncol = 2,
                   dimnames = list(labels, heads))
  if (missing(parm)) return(bounds)
  if (is.character(parm) && length(unknown <- setdiff(parm, labels))) {
    fail("parm names ", quoted(unknown), ", which is not among ", quoted(labels), ".")
  }
  bounds[parm, , drop = FALSE]
}

# Such as "total_ccc" and "total_bias[RV vs IC]". Parameters go by their own names.
row_labels <- function(table) {
  labels <- ifelse(table$level == "model", table$measure, paste0(table$level, "_", table$measure))
  for (tag in table[intersect(c("raters", "magnitude", "time"), names(table))]) {
    labels <- paste0(labels, ifelse(is.na(tag), "", paste0("[", tag, "]")))
  }
  labels
}

logLik.agreeglmm_fit <- function(object, REML = NULL, ...) {
  no_more(...)
  if (!is.null(REML) && !isFALSE(REML)) {
    fail("REML must be NULL (as fitted) or FALSE. For the restricted one, fit with reml = TRUE.")
  }
  value <- if (is.null(REML)) object$loglik else of_fit("ml_loglik", list(fit = object))
  structure(value, df = object$df, nobs = object$nobs, class = "logLik")
}

AIC.agreeglmm_fit <- function(object, ..., k = 2) {
  criterion("AIC", list(object, ...), function(n) k, substitute(list(object, ...)))
}

BIC.agreeglmm_fit <- function(object, ...) {
  criterion("BIC", list(object, ...), log, substitute(list(object, ...)))
}

# From maximum likelihood, as restricted likelihoods cannot compare families or covariates.
criterion <- function(name, fits, penalty, call) {
  if (!all(vapply(fits, inherits, NA, "agreeglmm_fit"))) {
    fail(name, "() compares fits of agreeglmm only. For other models, compare logLik().")
  }
  df <- vapply(fits, `[[`, 0, "df")
  n <- vapply(fits, nobs, 0)
  values <- penalty(n) * df - 2 * vapply(fits, logLik, 0, REML = FALSE)
  if (length(fits) == 1) return(values)
  if (any(n != n[1])) {
    warning(warningCondition("The fits differ in their number of readings.",
                             class = "agreeglmm_warning"))
  }
  table <- data.frame(df, values, row.names = make.unique(vapply(as.list(call)[-1], deparse1, "")))
  stats::setNames(table, c("df", name))
}

nobs.agreeglmm_fit <- function(object, ...) object$nobs

fitted.agreeglmm_fit <- function(object, ...) {
  no_more(...)
  of_fit("residuals", list(fit = object, column = "fitted"))
}

residuals.agreeglmm_fit <- function(object, type = "response", ...) {
  if (is.null(object[["link"]])) no_more(...)
  if (identical(type, "fitted")) fail("For fitted values, use fitted().")
  of_fit("residuals", c(list(fit = object, column = type), named(...)))
}

predict.agreeglmm_fit <- function(object, newdata = NULL, ...) {
  no_more(...)
  if (is.null(newdata)) return(of_fit("predict", list(fit = object)))
  values <- of_fit("predict", list(fit = object, newdata = encode_numbers(newdata, "newdata")))
  stats::setNames(values, names(newdata))
}

simulate.agreeglmm_fit <- function(object, nsim = 1, seed = NULL, ...) {
  no_more(...)
  drawn <- of_fit("simulate_fit", list(fit = object, nsim = nsim, seed = seed))
  structure(drawn$table, row.names = drawn$rows, seed = drawn$seed)
}

quantile.agreeglmm_prior <- function(x, probs = c(0.025, 0.25, 0.5, 0.75, 0.975), ...) {
  no_more(...)
  sds <- python("prior_quantile", list(prior = x, probs = encode_numbers(probs, "probs")))
  stats::setNames(sds, paste0(100 * probs, "%"))
}

# R's methods ignore what they do not know, but a misspelt `confidence` must not pass unseen.
no_more <- function(...) {
  if (...length()) fail("Unused argument ", quoted(names(named(...))), ".")
}

named <- function(...) {
  options <- list(...)
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    fail("Give each further argument by name.")
  }
  options
}
