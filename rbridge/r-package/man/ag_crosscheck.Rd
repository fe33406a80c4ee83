\name{ag_crosscheck}
\alias{ag_crosscheck}
\title{Refit the Model With R's Own Packages}
\description{
  Refits the model in a separate R process, and compares parameters, log-likelihood and measures with
  agreeglmm's. It uses \pkg{lme4} for Gaussian data, \pkg{nlme} for rater variances, \pkg{glmmTMB} for
  other families, \pkg{epiR} for paired data, \pkg{rjags} for Bayesian fits, and likelihoods in plain
  R for the segmented and measurement-error models. If a package is missing, the error names it.
}
\usage{
ag_crosscheck(fit, coverage = 0.9, margin = NULL, at = NULL)
}
\arguments{
  \item{fit}{\agFit}
  \item{coverage, margin}{For TDI and CP, as in \code{\link{ag_agreement}}.}
  \item{at}{For a measurement-error model, the magnitudes at which to compare.}
}
\value{
  A list with \code{passed}, \code{table} (both values, their difference and its tolerance),
  \code{versions}, \code{notes}, and \code{script}: R code that holds the readings and repeats the check
  without Python. \agTable
}
\examples{
\donttest{
fit <- ag_fit(ag_dataset("cardiac"), "y", "subject", "method")
if (nzchar(system.file(package = "lme4"))) ag_crosscheck(fit)
}
}
