from .baselines import update_baseline as update_baseline
from .cases import Case as Case, read_cases as read_cases
from .design_gradients import check_objective as check_objective
from .gradients import check_gradient as check_gradient
from .paper_gradient import table_s1_gradient as table_s1_gradient
from .plots import write_plots as write_plots
from .report import Report as Report
from .suite import run_suite as run_suite
