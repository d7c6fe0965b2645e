import subprocess
import sys


def test_the_client_loads_no_filter():
    code = "import sys, arraynav.daemon; assert not {'numba', 'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
