"""Cross-checks of agreeglmm fits in R."""
