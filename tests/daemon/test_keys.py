import pytest
import zmq
import zmq.auth

from arraynav.cli.main import main
from arraynav.daemon.keys import create_keys, key_pair, public_key
from arraynav.errors import InputError


def test_keys_are_private_never_overwritten_and_in_zeromqs_format(tmp_path):
    secret = tmp_path / "robot.key_secret"
    assert main(["keys", str(tmp_path / "robot")]) == 0
    pair = key_pair(secret)
    assert secret.stat().st_mode & 0o077 == 0
    assert zmq.auth.load_certificate(secret) == pair == (zmq.curve_public(pair[1]), pair[1])
    assert main(["keys", str(tmp_path / "robot")]) == 2
    assert key_pair(secret) == pair
    with pytest.raises(InputError, match="holds no secret-key"):
        key_pair(tmp_path / "robot.key")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\r\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n"), ("cp1252", "\n")]
)
def test_a_key_is_read_as_an_editor_saved_it(tmp_path, encoding, newline):
    public, secret = zmq.curve_keypair()
    text = f"public-key = '{public.decode()}'  # Åsa's\n    secret-key = \"{secret.decode()}\"\n"
    (tmp_path / "a.key_secret").write_text(text, encoding, newline=newline)
    assert key_pair(tmp_path / "a.key_secret") == (public, secret)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "holds no public-key"),
        ("public-key", "holds no public-key"),
        ('public-key = "short"', "is damaged"),
        (f'public-key = "{"~" * 40}"', "is damaged"),
        (f'public-key = "{"a" * 45}"', "is damaged"),
    ],
)
def test_a_damaged_key_is_refused_by_name(tmp_path, line, cause):
    (tmp_path / "a.key").write_text(f"curve\n    {line}\n")
    with pytest.raises(InputError, match=f"a.key.* {cause}"):
        public_key(tmp_path / "a.key")


def test_keys_need_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*robot\.key_secret: No such file"):
        create_keys(tmp_path / "absent" / "robot")
