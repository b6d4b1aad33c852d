@echo off
rem The davsr command, from a checkout. It sets everything up the first time.
call "%~dp0scripts\setup.cmd"
if %errorlevel% neq 0 exit /b %errorlevel%
"%~dp0.venv\Scripts\davsr.exe" %*
exit /b %errorlevel%
