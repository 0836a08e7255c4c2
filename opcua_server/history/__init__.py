"""The history of the process signals and of operators' writes: storage, HistoryRead and export."""
