\name{ag_report}
\alias{ag_report}
\title{Write a Report}
\description{
  Writes one self-contained HTML page: the design, dropped rows, the model, tables, plots, verdicts,
  caveats, and the versions, seed and data hash. The code that it shows for repeating the analysis is
  Python.
}
\usage{
ag_report(fit, path, result = NULL)
}
\arguments{
  \item{fit}{\agFit}
  \item{path}{The file to write. An existing one is replaced.}
  \item{result}{From \code{\link{ag_agreement}} on this fit; by default with its defaults.}
}
\value{\code{path}, invisibly.}
\examples{
\donttest{
fit <- ag_fit(ag_dataset("cardiac"), "y", "subject", "method")
ag_report(fit, tempfile(fileext = ".html"), ag_agreement(fit, allowances = c(ccc = 0.8)))
}
}
