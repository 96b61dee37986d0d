"""The Debian package, and a build from source inside another project."""
import os
import re
import site
from pathlib import Path

from conftest import BUILD, cached, refused, shell
from consumers import build_and_run, repository, use_package_in, write_consumer


def test_the_debian_package(debian_petsc):
    shell("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", Path.cwd())
    (package,) = Path().glob("*.deb")
    depends = shell("dpkg-deb", "--field", package, "Depends").stdout
    (series,) = cached("IVANOV_PETSC_SERIES")
    for name in (f"libpetsc-real{series}", f"libslepc-real{series}-dev", "libhdf5-openmpi", "libopenmpi", "matplotlib"):
        assert name in depends
    shell("dpkg-deb", "--extract", package, "unpacked")
    (folder,) = (path.parents[1] for path in Path("unpacked").rglob("ivanov/py.typed"))
    assert f"/{folder.relative_to('unpacked')}" in site.getsitepackages() and "python3-petsc4py-real" in depends
    use_package_in(Path("unpacked").resolve(), folder.resolve())
    write_consumer("find_package(Ivanov REQUIRED)")
    build_and_run(f"-DCMAKE_PREFIX_PATH={Path('unpacked/usr').resolve()}")


def test_fetch_content_builds_the_library_alone_with_petsc_in_cpath_and_no_optional_libraries():
    write_consumer(
        f"include(FetchContent)\nFetchContent_Declare(Ivanov GIT_REPOSITORY {repository()} "
        "GIT_TAG main)\nFetchContent_MakeAvailable(Ivanov)"
    )
    without = [f"-DIVANOV_WITH_{name}=OFF" for name in ("ZLIB", "LIBZIP", "MATIO")]
    options = ["-DCMAKE_EXPORT_COMPILE_COMMANDS=ON", "-DIVANOV_PRECOMPILE=ON", *without]
    build_and_run(*options, CPATH=":".join(cached("IVANOV_SLEPC_INCLUDE_DIRS")))
    commands = Path("built/compile_commands.json").read_text()
    assert not re.search("-Wall|-Werror|-O3|examples/|tests/|cli/main", commands)
    assert "CMAKE_BUILD_TYPE:STRING=\n" in Path("built/CMakeCache.txt").read_text()

    (bare,) = Path("built").resolve().rglob("libivanov.so")
    for start, library in ((b"\x1f\x8b", "zlib"), (b"PK\3\4", "libzip"), (b"MATLAB 5", "matio")):
        Path("a").write_bytes(start)
        message = refused("ivanov", "solve -matrix a -data a -sigma 1", env={**os.environ, "LD_PRELOAD": str(bare)})
        assert f"built without {library}" in message
