"""Counters, histograms, findings, the ledger, thresholds and reconciliation."""
