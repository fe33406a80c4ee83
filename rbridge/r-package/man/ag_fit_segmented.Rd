\name{ag_fit_segmented}
\alias{ag_fit_segmented}
\title{Fit Two Lines That Meet at a Changepoint}
\description{
  Two methods each read every subject once, both with error. The test method's relation to the true
  value bends at an unknown changepoint. Measures are given to its left, to its right and overall.
}
\usage{
ag_fit_segmented(data, response, subject, rater, reference = NULL,
                 equal_variances = TRUE, algorithm = "auto")
}
\arguments{
  \item{data}{\agData}
  \item{response, subject, rater}{\agRoles}
  \item{reference}{\agReference}
  \item{equal_variances}{Whether the two raters have one error variance.}
  \item{algorithm}{\code{"direct"} maximises the likelihood from starts spread over the changepoint,
    \code{"ecm"} runs the ECM algorithm from them, and \code{"auto"} is \code{"direct"} without the
    hopeless starts.}
}
\details{
  \code{confint(fit, "changepoint", interval = "profile")} is the profile-likelihood interval.
  \code{\link{ag_test}} tests whether there is a changepoint, and \code{predict(fit)} gives each
  subject's true value.
}
\value{\agFitValue}
\examples{
fit <- ag_fit_segmented(ag_dataset("digoxin_simulated"), "y", "subject", "method")
coef(fit)
head(predict(fit))
}
