"""Files that store typed columns: Stata, SPSS, SAS, Parquet and R."""
