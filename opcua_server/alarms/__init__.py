"""Alarms and Conditions (OPC 10000-9), and the audit events of operators' writes."""
