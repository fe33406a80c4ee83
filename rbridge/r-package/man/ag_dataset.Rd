\name{ag_dataset}
\alias{ag_dataset}
\title{Example Data Sets}
\description{Loads a data set as a long table.}
\usage{
ag_dataset(name)
}
\arguments{
  \item{name}{\code{"cardiac"}, \code{"oximeter_error_sds"}, \code{"digoxin_simulated"},
    \code{"cholesterol_simulated"} and \code{"visits_simulated"} come with the package.
    \code{"fda_patch"}, \code{"ema_1"},
    \code{"ema_2"} and \code{"oxygen"} are downloaded once, checked and cached.}
}
\details{
  To work offline, set the environment variable \env{AGREEGLMM_DATA} to a folder that holds the files.
  The error says which file to put there.
}
\value{A data frame with the attributes \code{source} and \code{licence}.}
\examples{
cardiac <- ag_dataset("cardiac")
head(cardiac)
attr(cardiac, "source")
}
