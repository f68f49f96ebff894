"""Labelled input: the columns, indexes, dates and categories of pandas and xarray objects."""
