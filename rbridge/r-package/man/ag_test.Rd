\name{ag_test}
\alias{ag_test}
\title{Test for a Changepoint or for Constant Variances}
\description{
  The likelihood-ratio test of a simpler model: one straight line against an
  \code{\link{ag_fit_segmented}} fit, or constant error variances against an
  \code{\link{ag_fit_measurement_error}} fit.
}
\usage{
ag_test(fit, n_boot = NULL, seed = NULL, n_jobs = 1, progress = "auto")
}
\arguments{
  \item{fit}{A segmented or measurement-error fit.}
  \item{n_boot}{Studies to simulate from the simpler model; 0 gives chi-square p-values alone. By
    default 1000 for a changepoint. For variances, 0 with power and exponential functions and 500
    with others.}
  \item{seed}{\agSeed}
  \item{n_jobs}{\agJobs}
  \item{progress}{\agProgress}
}
\value{
  A list with \code{statistic}, \code{df}, \code{p_value} (the bootstrap's if there was one),
  \code{models} (log-likelihood, AIC and BIC of both) and \code{notes}. \agTable
}
\examples{
fit <- ag_fit_measurement_error(ag_dataset("cholesterol_simulated"), "y", "subject", "method")
ag_test(fit)
}
