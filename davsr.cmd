@echo off
rem The davsr command, from a checkout. It sets up what a command needs, the first time that it does.
call "%~dp0scripts\setup.cmd"
if %errorlevel% neq 0 exit /b %errorlevel%
"%~dp0.venv\Scripts\python.exe" "%~dp0scripts\extras.py" %*
if %errorlevel% neq 0 exit /b %errorlevel%
"%~dp0.venv\Scripts\davsr.exe" %*
exit /b %errorlevel%
