"""Regionalisation by random spanning trees."""
