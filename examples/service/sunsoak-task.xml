<?xml version="1.0"?>
<!-- A task for Windows Task Scheduler. Change the user and the three paths, then register it as docs/run-for-months.md says. -->
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo>
    <Description>Runs a sunsoak campaign, and takes it up again after a crash or a power cut.</Description>
  </RegistrationInfo>
  <Triggers>
    <BootTrigger>
      <Enabled>true</Enabled>
    </BootTrigger>
    <!-- Every five minutes, without end. While the controller runs, this does nothing. -->
    <TimeTrigger>
      <Enabled>true</Enabled>
      <StartBoundary>2025-01-01T00:00:00</StartBoundary>
      <Repetition>
        <Interval>PT5M</Interval>
        <StopAtDurationEnd>false</StopAtDurationEnd>
      </Repetition>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Lab">
      <UserId>lab</UserId>
      <!-- So that it runs with nobody logged on, and can reach a backup folder on the network. -->
      <LogonType>Password</LogonType>
      <RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <!-- By default a UPS or a laptop's battery ends the task, and Windows ends it with the heater still on. -->
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <AllowHardTerminate>false</AllowHardTerminate>
    <StartWhenAvailable>true</StartWhenAvailable>
    <RunOnlyIfNetworkAvailable>false</RunOnlyIfNetworkAvailable>
    <IdleSettings>
      <StopOnIdleEnd>false</StopOnIdleEnd>
      <RestartOnIdle>false</RestartOnIdle>
    </IdleSettings>
    <Enabled>true</Enabled>
    <RunOnlyIfIdle>false</RunOnlyIfIdle>
    <!-- No limit. The default is three days. -->
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <!-- Normal. The default is below normal. -->
    <Priority>5</Priority>
  </Settings>
  <Actions Context="Lab">
    <Exec>
      <Command>C:\lab\.venv\Scripts\sunsoak.exe</Command>
      <Arguments>run "C:\lab\campaign.toml"</Arguments>
      <WorkingDirectory>C:\lab</WorkingDirectory>
    </Exec>
  </Actions>
</Task>
