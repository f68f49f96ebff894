"""What was measured: `Observations`, their covariates, their mean and their neighbourhoods."""
