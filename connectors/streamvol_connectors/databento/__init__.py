"""Futures and shares from Databento's live gateways, through its own client."""
