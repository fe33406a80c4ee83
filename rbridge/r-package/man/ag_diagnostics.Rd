\name{ag_diagnostics}
\alias{ag_diagnostics}
\title{Check a Family, or the Chains of a Bayesian Fit}
\description{
  For a generalized model, checks for overdispersion and excess zeros against studies simulated from
  the fit. For a Bayesian fit, each parameter's Monte Carlo error, effective sample sizes and R-hat.
}
\usage{
ag_diagnostics(fit, n_sim = NULL, seed = NULL, n_jobs = NULL, progress = NULL)
}
\arguments{
  \item{fit}{A generalized or Bayesian fit. A Bayesian one takes no other argument.}
  \item{n_sim}{The number of simulated studies; by default 250.}
  \item{seed}{\agSeed}
  \item{n_jobs}{\agJobs}
  \item{progress}{\agProgress}
}
\value{A list with \code{table} and \code{notes}. \agTable}
\examples{
counts <- ag_simulate(subjects = 20, means = c(2, 2.1), family = poisson, seed = 1)
ag_diagnostics(ag_fit(counts, "y", "subject", "method", family = poisson), n_sim = 50)
}
