"""Ohno et al. (2022): a random forest from 15 s of HRV to positive or negative emotion."""
