# Runs the cases that test_from_r.py has written.

library(agreeglmm)
source("cases.R")
invisible(reticulate::import("tests.common.toy"))

check <- function(case) {
  arguments <- c(list(data = read.csv(case$file)), case$arguments)
  # A function of its own only documents the arguments. The toy has none.
  own <- get0(paste0("ag_", case$action), asNamespace("agreeglmm"))
  same(is.null(own), case$name == "toy")
  if (is.null(own)) {
    fit <- agreeglmm:::fit_model(case$action, arguments, NULL)
  } else {
    same(sort(setdiff(names(formals(own)), "...")), sort(case$keywords))
    fit <- do.call(own, arguments)
  }
  near(coef(fit), case$params, 1e-6 * (1 + abs(case$params)))
  near(ag_agreement(fit, measures = "ccc")$table$lower, case$lower, 1e-6)
  says(shown(fit), "Model:")
  for (kind in case$plots) {
    file <- tempfile(fileext = ".svg")
    plot(fit, kind, file = file)
    stopifnot(file.size(file) > 5000)
  }
  # As if a later release opened it.
  attributes(fit)[c("state", "build")] <- list(raw(), "")
  near(coef(summary(fit, interval = "none")), case$params, 1e-6 * (1 + abs(case$params)))
}

for (case in cases) test(case$name, suppressWarnings(check(case), "agreeglmm_warning"))
