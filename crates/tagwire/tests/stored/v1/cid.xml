<Configuration>
<Name>robot</Name>
<SharedMemorySize>114</SharedMemorySize>
<DeviceList><Device><Name>Arm</Name><ID>1</ID><SharedMemoryDeviceOffset>0</SharedMemoryDeviceOffset><TagList>
<Tag><Name>Position</Name><Address>D0</Address><DataType>Float</DataType><ReadWriteAccess>Read Only</ReadWriteAccess>
<ScanRateMilliseconds>100</ScanRateMilliseconds><GroupName>Axis</GroupName></Tag>
<Tag><Name>Count</Name><Address>D42</Address><DataType>Word</DataType><ReadWriteAccess>Read/Write</ReadWriteAccess></Tag>
</TagList></Device></DeviceList>
</Configuration>
