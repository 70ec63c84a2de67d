<?xml version="1.0" encoding="utf-8"?>
<!-- The seinfo of each signer; keys.conf defines the tags. Every other signer gets "default". -->
<policy>
  <signer signature="@PLATFORM"><seinfo value="platform"/></signer>
  <signer signature="@MEDIA"><seinfo value="media"/></signer>
  <signer signature="@SHARED"><seinfo value="shared"/></signer>
  <signer signature="@RELEASE"><seinfo value="release"/></signer>
</policy>
