import pytest

import hilbench
from hilbench.extend.contract import DriveContract


class TestShippedProfiles(DriveContract):
    @pytest.fixture(params=hilbench.profile_names())
    def profile(self, request):
        return request.param
