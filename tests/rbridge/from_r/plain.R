# reticulate alone, without the R package.

ag <- reticulate::import("agreeglmm")
cardiac <- read.csv(file.path(dirname(ag$`__file__`), "data", "bundled", "cardiac.csv"))
long <- function(data, ...) ag$fit(data, response = "y", subject = "subject", rater = "method", ...)
total_ccc <- function(result) {
  Filter(function(row) row$level == "total" && row$measure == "ccc", result$to_dict()$table)[[1]]
}

test("a data frame and a list of columns give the cardiac values", {
  for (data in list(cardiac, as.list(cardiac))) {
    fit <- long(data)
    near(fit$loglik, -89.841959, 1e-6)
    near(total_ccc(fit$agreement())$estimate, 0.6116, 5e-5)
  }
})

test("a double stands for an integer, and one string for a list", {
  fit <- long(cardiac, covariates = "replicate", quadrature = 1)
  result <- fit$agreement(measures = "ccc", interval = "bootstrap", n_boot = 200, seed = 1,
                          sides = 1, allowances = list(ccc = 0.5), at = list(replicate = 2))
  same(result$to_dict()[c("n_draws", "seed", "sides")], list(n_draws = 200L, seed = 1L, sides = 1L))
  same(length(result$to_dict()$table), 3L)
  refused(fit$agreement(n_boot = 200.5), "whole number", "error")
  refused(fit$agreement(at = list(replicate = NA_integer_)), "not R's NA", "error")
  study <- ag$simulate(subjects = 30, replicates = 1, means = c(1, 2), seed = 1)
  bayes <- ag$fit_bayes(study, response = "y", subject = "subject", rater = "method",
                        prior = ag$HalfNormal$from_estimates(0.5), draws = 500, chains = 2, seed = 1)
  same(bayes$agreement()$to_dict()$n_draws, 1000L)
})

test("NA becomes neither a reading, a subject, a rater nor a covariate", {
  whole <- transform(cardiac, y = as.integer(round(100 * y)))
  expected <- long(whole[-5, ], covariates = "replicate")$loglik
  changes <- list(y = as.integer, y = as.double, subject = as.integer, subject = as.character,
                  subject = factor, method = as.character, method = factor, replicate = as.integer)
  for (i in seq_along(changes)) {
    data <- whole
    data[[names(changes)[i]]] <- replace(changes[[i]](data[[names(changes)[i]]]), 5, NA)
    for (form in list(data, as.list(data))) {
      fit <- long(form, covariates = "replicate")
      near(fit$loglik, expected, 1e-6)
      says(unlist(fit$notes), sprintf("'%s' is missing", names(changes)[i]))
    }
  }
})

test("a logical column, whose NA cannot be seen, gets a warning", {
  data <- transform(cardiac, fasting = replace(replicate > 2, 5, NA))
  says(reticulate::py_capture_output(long(data, covariates = "fasting")), "turns R's NA into TRUE")
  same(trimws(reticulate::py_capture_output(long(data))), "")
})

test("unused factor levels are not raters", {
  fit <- long(transform(cardiac, method = factor(method, c("none", "RV", "IC"))))
  says(shown(fit), "2 raters: RV (reference), IC.")
  near(fit$loglik, -89.841959, 1e-6)
})

test("n_jobs = 2 finishes, with the same result", {
  fit <- long(cardiac)
  resample <- function(...) fit$agreement(interval = "bootstrap", n_boot = 3000, seed = 1, ...)
  same(total_ccc(resample(n_jobs = 2)), total_ccc(resample()))
})
