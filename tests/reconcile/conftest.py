import pytest

from tests.reconcile.accounts import Accounts


@pytest.fixture
def accounts(tmp_path):
    return Accounts(tmp_path)
