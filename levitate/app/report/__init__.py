"""The report: one page that needs nothing else."""

from levitate.app.report.page import write_report as write_report
