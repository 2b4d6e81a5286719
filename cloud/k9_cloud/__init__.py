"""The service: access, stores, vitals, live streams and the page."""
