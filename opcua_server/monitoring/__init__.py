"""Subscriptions and monitored items: filters, queues, and one encoding for all clients."""
