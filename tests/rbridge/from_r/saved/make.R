# Rscript make.R FILE saves objects for later releases to open. Their pickles are left out.

library(agreeglmm)
set.seed(1)
cardiac <- ag_dataset("cardiac")
fit <- ag_fit(cardiac, "y", "subject", "method")
objects <- list(
  fit = fit,
  result = ag_agreement(fit, interval = "bootstrap", n_boot = 100),
  bayes = ag_fit_bayes(cardiac, "y", "subject", "method", prior = ag_prior(1),
                       equal_variances = TRUE)
)

outdated <- function(x) {
  if (!is.list(x) || is.data.frame(x)) return(x)
  x[] <- lapply(x, outdated)
  if (inherits(x, "agreeglmm")) {
    attributes(x)[c("state", "build", "recipe")] <- list(raw(), "", outdated(attr(x, "recipe")))
  }
  x
}
saveRDS(outdated(objects), commandArgs(TRUE)[1], compress = "xz")
