@echo off
rem Sets everything up, and runs the tests. --quick leaves out the slow ones. Other arguments go to pytest.
setlocal
cd /d "%~dp0"
set "PATH=%PATH%;%LOCALAPPDATA%\Microsoft\WinGet\Links"
ffmpeg -version >nul 2>nul
if %errorlevel% equ 0 goto install
echo The tests need ffmpeg: installing it. 1>&2
winget install --exact --id Gyan.FFmpeg
if %errorlevel% equ 0 goto install
echo Install ffmpeg by hand, put it on PATH, and run this again. 1>&2
exit /b 1

:install
call scripts\setup.cmd dev
if %errorlevel% neq 0 exit /b %errorlevel%
set OMP_WAIT_POLICY=passive
.venv\Scripts\python.exe -m pytest -n 2 --dist worksteal -m "not hosts and not long" %*
exit /b %errorlevel%
