"""Sampling the models of nonresponse."""
