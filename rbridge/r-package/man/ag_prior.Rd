\name{ag_prior}
\alias{ag_prior}
\title{A Prior for a Standard Deviation}
\alias{quantile.agreeglmm_prior}
\alias{plot.agreeglmm_prior}
\description{
  A half-normal or hierarchical half-normal prior for \code{\link{ag_fit_bayes}}, from its parameters
  or fitted to the SDs of earlier studies.
}
\usage{
ag_prior(scale = NULL, ..., shape = NULL, sds = NULL,
         hierarchical = !is.null(shape))

\method{quantile}{agreeglmm_prior}(x, probs = c(0.025, 0.25, 0.5, 0.75, 0.975), ...)
\method{plot}{agreeglmm_prior}(x, xlab = "Standard deviation", ylab = "Prior density", ...)
}
\arguments{
  \item{scale}{Alone, the scale of a half-normal, in the unit of the readings. With \code{shape} it is
    in the \emph{square} of that unit.}
  \item{shape}{Makes the prior hierarchical: a half-normal whose squared scale is inverse gamma with
    this \code{shape} and \code{scale}. That is a half-t with \code{2 * shape} degrees of freedom.}
  \item{sds}{Instead of parameters, SDs from earlier studies, to which the prior is fitted by maximum
    likelihood.}
  \item{hierarchical}{Which of the two priors to fit to \code{sds}.}
  \item{x}{A prior.}
  \item{probs}{Probabilities.}
  \item{xlab, ylab}{Axis labels.}
  \item{...}{For \code{plot}, graphical parameters. Otherwise unused.}
}
\value{An object of class \code{"agreeglmm_prior"}, with \code{scale} and any \code{shape}.}
\examples{
quantile(ag_prior(scale = 0.8))
ag_prior(shape = 3, scale = 6)
}
