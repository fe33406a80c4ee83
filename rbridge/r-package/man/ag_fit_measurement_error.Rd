\name{ag_fit_measurement_error}
\alias{ag_fit_measurement_error}
\title{Fit a Calibration Curve and Errors That Change With the Level}
\description{
  For two methods that both have replicates. Measures are curves over the true value \eqn{b}, before
  and after the test method is recalibrated.
}
\usage{
ag_fit_measurement_error(data, response, subject, rater, reference = NULL,
                         calibration = "linear", variance = "power",
                         approximation = "linearized", quadrature = "auto",
                         scale_interaction = FALSE)
}
\arguments{
  \item{data}{\agData}
  \item{response, subject, rater}{\agRoles}
  \item{reference}{\agReference}
  \item{calibration}{The test method's true value: \code{"shift"}, \code{"linear"},
    \code{"quadratic"}, \code{"exponential"}, or a function (see Details).}
  \item{variance}{The error SD is \eqn{\sigma g(b)}, with \eqn{g} \code{"constant"}, \code{"power"},
    \code{"constant_plus_power"}, \code{"exponential"}, or a function. For each method's own, give a
    list named by method, or two with the reference's first.}
  \item{approximation}{\code{"linearized"} takes the curves at the reference's subject means.
    \code{"laplace"} and \code{"quadrature"} integrate over \eqn{b}.}
  \item{quadrature}{The number of nodes. \code{"auto"} adds nodes until more make no difference.}
  \item{scale_interaction}{Whether to multiply the test method's subject-by-method effect by the
    slope. Use it when the methods have different units.}
}
\details{
  A function takes the true value and then its parameters, whose defaults are starting values:
  \code{function(b, top = 500, half = 100) top * b / (half + b)}. It must work elementwise on vectors
  in every argument. The fit keeps a copy of the variables that it uses. Such a fit is resampled on
  one thread, whatever \code{n_jobs} is.

  \code{\link{ag_test}} tests for constant variances, and \code{predict(fit, readings)} puts the test
  method's readings on the reference's scale.
}
\value{\agFitValue}
\examples{
fit <- ag_fit_measurement_error(ag_dataset("cholesterol_simulated"), "y", "subject", "method")
ag_agreement(fit, at = c(150, 250), measures = "tdi", interval = "delta")
predict(fit, c(150, NA, 250))
}
