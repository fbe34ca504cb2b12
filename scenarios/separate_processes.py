"""The simulators in processes of their own, on loopback, with the same results as in one."""

import flexagg

together, apart = (flexagg.run("small", strategies=["app"], separate_processes=mode).summary for mode in (False, True))
print(f"Cost: {together.cost['app']:.2f} in one process, {apart.cost['app']:.2f} in three")
