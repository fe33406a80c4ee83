"""One reading of each subject by each of two raters, analysed by moments."""
