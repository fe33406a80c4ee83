\name{ag_draws}
\alias{ag_draws}
\title{Bootstrap Resamples and Posterior Draws}
\description{The draws behind a result, a test or a Bayesian fit.}
\usage{
ag_draws(x)
}
\arguments{
  \item{x}{A result or test that used resampling, or a Bayesian fit or one of its results.}
}
\value{
  A data frame with a row for each draw. A resample that failed is a row of \code{NA}. A result's
  columns have names such as \code{total_ccc}. A fit's are \code{chain} and \code{draw}, counted from
  1, and the parameters.
}
\examples{
fit <- ag_fit(ag_dataset("cardiac"), "y", "subject", "method")
set.seed(1)
summary(ag_draws(ag_agreement(fit, interval = "bootstrap", n_boot = 200))$total_ccc)
}
