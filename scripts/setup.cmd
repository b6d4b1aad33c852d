@echo off
rem Makes .venv, or brings it up to date: scripts\setup.cmd ["extra,extra"]
setlocal
set "venv=%~dp0..\.venv"
if exist "%venv%\Scripts\python.exe" goto install

rem VapourSynth needs a 64-bit Python 3.12 or newer, which the default one may not be.
if defined PYTHON call :try "%PYTHON%"
if not exist "%venv%\Scripts\python.exe" call :try python
if not exist "%venv%\Scripts\python.exe" call :try py -3
if exist "%venv%\Scripts\python.exe" goto install
echo vsdavsr needs a 64-bit Python 3.12 or newer: install one, or set PYTHON to it 1>&2
exit /b 1

:install
"%venv%\Scripts\python.exe" "%~dp0install.py" %*
exit /b %errorlevel%

:try
%* -c "import sys; sys.exit(sys.version_info[1] not in range(12, 99) or sys.maxsize.bit_length() != 63)" >nul 2>nul
if %errorlevel% equ 0 %* -m venv "%venv%"
exit /b 0
