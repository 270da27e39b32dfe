"""What kind of robot it is: regressors, prior and integration."""
