import subprocess
import sys

PROGRAM = """
import gc
from flexagg.base.garbage import collect_garbage_seldom, import_for_good

frozen = gc.get_freeze_count()
import_for_good("decimal")
print(gc.get_freeze_count() > frozen)

collect_garbage_seldom()
frozen = gc.get_freeze_count()
import_for_good("sqlite3")
print(gc.get_freeze_count() > frozen)
print(gc.isenabled())
"""


def test_libraries_are_frozen_only_in_a_process_of_our_own_whose_collector_then_goes_on():
    printed = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True).stdout
    in_a_users_program, in_our_own, collects_afterwards = printed.split()
    assert in_a_users_program == "False"
    assert in_our_own == "True"
    assert collects_afterwards == "True"
