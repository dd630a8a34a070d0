"""Reading users' files: from text or a workbook to a sample with its status, counts and covariates."""
